import { render } from 'preact';
import { App } from './dashboard/app.tsx';
import './style.css';

render(<App link={new URL('./', location.href)} />, document.body);
